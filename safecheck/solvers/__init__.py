"""Program in, floats out. Nothing here knows about differential equations, and nothing here is trusted."""
