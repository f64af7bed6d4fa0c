"""Plots on matplotlib Axes. Nothing here touches pyplot unless a user asks for a new figure."""
