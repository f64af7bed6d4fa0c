"""The page itself, in Bokeh's widgets and charts."""
