<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>
<qgis version="3.22" styleCategories="Symbology">
  <pipe>
    <rasterrenderer type="singlebandpseudocolor" band="1" opacity="1" alphaBand="-1"
                    classificationMin="-6.0" classificationMax="10.0">
      <rastershader>
        <colorrampshader colorRampType="INTERPOLATED" classificationMode="1" clip="0" labelPrecision="1"
                         minimumValue="-6.0" maximumValue="10.0">
          <item value="-6.0" label="-6.0" color="#482475" alpha="255"/>
          <item value="-5.0" label="-5.0" color="#453781" alpha="255"/>
          <item value="-4.0" label="-4.0" color="#3f4788" alpha="255"/>
          <item value="-3.0" label="-3.0" color="#39568c" alpha="255"/>
          <item value="-2.0" label="-2.0" color="#31668e" alpha="255"/>
          <item value="-1.0" label="-1.0" color="#2c738e" alpha="255"/>
          <item value="0.0" label="0.0" color="#26828e" alpha="255"/>
          <item value="1.0" label="1.0" color="#218f8d" alpha="255"/>
          <item value="2.0" label="2.0" color="#1e9d89" alpha="255"/>
          <item value="3.0" label="3.0" color="#24aa83" alpha="255"/>
          <item value="4.0" label="4.0" color="#35b779" alpha="255"/>
          <item value="5.0" label="5.0" color="#4ec36b" alpha="255"/>
          <item value="6.0" label="6.0" color="#6ece58" alpha="255"/>
          <item value="7.0" label="7.0" color="#90d743" alpha="255"/>
          <item value="8.0" label="8.0" color="#b5de2b" alpha="255"/>
          <item value="9.0" label="9.0" color="#dde318" alpha="255"/>
          <item value="10.0" label="10.0" color="#fde725" alpha="255"/>
          <rampLegendSettings useContinuousLegend="1" orientation="2" direction="0">
            <numericFormat id="basic">
              <Option type="Map"><Option name="decimals" type="int" value="1"/></Option>
            </numericFormat>
          </rampLegendSettings>
        </colorrampshader>
      </rastershader>
    </rasterrenderer>
  </pipe>
</qgis>
