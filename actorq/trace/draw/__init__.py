"""Pictures of a trace. They are drawn with Matplotlib, on a layout that the viewer shares."""
