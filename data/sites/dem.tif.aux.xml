<PAMDataset>
  <PAMRasterBand band="1">
    <Metadata>
      <MDI key="STATISTICS_MAXIMUM">232.5</MDI>
      <MDI key="STATISTICS_MEAN">216.36653324636</MDI>
      <MDI key="STATISTICS_MINIMUM">199.60000610352</MDI>
      <MDI key="STATISTICS_STDDEV">8.0641160405137</MDI>
      <MDI key="STATISTICS_VALID_PERCENT">100</MDI>
    </Metadata>
  </PAMRasterBand>
</PAMDataset>
