"""From the value to the scale on which it is kriged, and back."""
