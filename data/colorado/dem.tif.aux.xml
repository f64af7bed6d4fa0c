<PAMDataset>
  <PAMRasterBand band="1">
    <Metadata>
      <MDI key="STATISTICS_MAXIMUM">4005</MDI>
      <MDI key="STATISTICS_MEAN">1861.8485982514</MDI>
      <MDI key="STATISTICS_MINIMUM">758</MDI>
      <MDI key="STATISTICS_STDDEV">675.88522381653</MDI>
      <MDI key="STATISTICS_VALID_PERCENT">100</MDI>
    </Metadata>
  </PAMRasterBand>
</PAMDataset>
