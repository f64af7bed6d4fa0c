{% from "levels.xml" import rules, temporal %}
{% set classes = [("direction known", '"%s" <= %r' % (error, unsure)), ("could point anywhere", '"%s" > %r' % (error, unsure))] %}
<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>
<qgis version="3.22" styleCategories="Symbology{{ '|Temporal' if slider }}">
  {{ temporal(slider) }}
  <renderer-v2 type="RuleRenderer">
    {{ rules(choices or [("downhill, over " ~ distance, "")], classes) }}
    <symbols>
      {% for alpha in [1, 0.25] * (choices | length or 1) %}
      <symbol name="{{ loop.index0 }}" type="marker" alpha="{{ alpha }}" clip_to_extent="1">
        <layer class="SimpleMarker" enabled="1" pass="0" locked="0">
          <Option type="Map">
            <Option name="name" type="QString" value="arrow"/>
            <Option name="size" type="QString" value="4.6"/>
            <Option name="color" type="QString" value="20,20,20,255"/>
            <Option name="outline_color" type="QString" value="255,255,255,255"/>
            <Option name="outline_width" type="QString" value="0.1"/>
          </Option>
          <data_defined_properties>
            <Option type="Map">
              <Option name="properties" type="Map">
                <Option name="angle" type="Map">
                  <Option name="active" type="bool" value="true"/>
                  <Option name="field" type="QString" value="rotation"/>
                  <Option name="type" type="int" value="2"/>
                </Option>
              </Option>
              <Option name="type" type="QString" value="collection"/>
            </Option>
          </data_defined_properties>
        </layer>
      </symbol>
      {% endfor %}
    </symbols>
  </renderer-v2>
</qgis>
