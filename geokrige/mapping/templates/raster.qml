<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>
<qgis version="3.22" styleCategories="Symbology{{ '|Temporal' if spans }}">
  {% if spans %}
  <temporal enabled="1" mode="3" fetchMode="0" bandNumber="1">
    <ranges>
      {% for begin, end in spans %}
      <range band="{{ loop.index }}" begin="{{ begin }}" end="{{ end }}" includeBeginning="1" includeEnd="0"/>
      {% endfor %}
    </ranges>
  </temporal>
  {% endif %}
  <pipe>
    <rasterrenderer type="singlebandpseudocolor" band="1" opacity="1" alphaBand="-1"
                    classificationMin="{{ scale.low }}" classificationMax="{{ scale.high }}">
      <rastershader>
        <colorrampshader colorRampType="INTERPOLATED" classificationMode="1" clip="0" labelPrecision="{{ decimals }}"
                         minimumValue="{{ scale.low }}" maximumValue="{{ scale.high }}">
          {% for value, color in stops %}
          <item value="{{ value }}" label="{{ '%.*f' % (decimals, value) }}" color="{{ color }}" alpha="255"/>
          {% endfor %}
          <rampLegendSettings useContinuousLegend="{{ 0 if scale.log else 1 }}" orientation="2" direction="0">
            <numericFormat id="basic">
              <Option type="Map"><Option name="decimals" type="int" value="{{ decimals }}"/></Option>
            </numericFormat>
          </rampLegendSettings>
        </colorrampshader>
      </rastershader>
    </rasterrenderer>
  </pipe>
</qgis>
