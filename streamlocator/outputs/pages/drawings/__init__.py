"""The drawings in the pages, as inline SVG."""
