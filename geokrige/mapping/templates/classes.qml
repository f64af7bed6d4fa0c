{% from "symbols.xml" import symbol %}
<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>
<qgis version="3.22" styleCategories="Symbology">
  <renderer-v2 type="graduatedSymbol" attr="{{ expression }}" graduatedMethod="GraduatedColor">
    <ranges>
      {% for lower, upper, label, _ in rows %}
      <range lower="{{ lower }}" upper="{{ upper }}" label="{{ label }}" symbol="{{ loop.index0 }}" render="true"/>
      {% endfor %}
    </ranges>
    <symbols>
      {% for _, _, _, color in rows %}
      {% if kind == "fill" %}
      {{ symbol(loop.index0, kind, {"color": color | rgba, "outline_color": color | rgba, "outline_width": 0}) }}
      {% else %}
      {{ symbol(loop.index0, kind, {"name": "circle", "size": 2.2, "color": color | rgba,
                                    "outline_color": "35,35,35,255", "outline_width": 0.2}) }}
      {% endif %}
      {% endfor %}
    </symbols>
  </renderer-v2>
</qgis>
