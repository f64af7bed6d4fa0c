{% macro symbol(name, kind, settings) %}
<symbol name="{{ name }}" type="{{ kind }}" alpha="1" clip_to_extent="1">
  <layer class="Simple{{ kind | capitalize }}" enabled="1" pass="0" locked="0">
    <Option type="Map">
      {% for key, value in settings.items() %}
      <Option name="{{ key }}" type="QString" value="{{ value }}"/>
      {% endfor %}
    </Option>
  </layer>
</symbol>
{% endmacro %}
