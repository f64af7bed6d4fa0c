{% from "symbols.xml" import symbol %}
<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>
<qgis version="3.22" styleCategories="Symbology|Labeling" labelsEnabled="1">
  <renderer-v2 type="categorizedSymbol" attr="{{ by }}">
    <categories>
      {% for action in colors %}
      <category value="{{ action }}" symbol="{{ action }}" label="{{ action }}" render="true"/>
      {% endfor %}
    </categories>
    <symbols>
      {% for action, color in colors.items() %}
      {{ symbol(action, "marker", {"name": "diamond" if action == "add" else "cross_fill", "size": 3.8,
                                   "angle": 0 if action == "add" else 45, "color": color | rgba,
                                   "outline_color": "35,35,35,255", "outline_width": 0.2}) }}
      {% endfor %}
    </symbols>
  </renderer-v2>
  <labeling type="simple">
    <settings>
      <text-style fieldName="{{ label }}" isExpression="0" fontSize="9" fontWeight="75" fontSizeUnit="Point"
                  textColor="35,35,35,255" textOpacity="1">
        <text-buffer bufferDraw="1" bufferSize="0.7" bufferSizeUnits="MM" bufferColor="255,255,255,255"
                     bufferOpacity="0.9"/>
      </text-style>
      <placement placement="0" dist="2" distUnits="MM" priority="8"/>
      <rendering drawLabels="1" obstacle="1"/>
    </settings>
  </labeling>
</qgis>
