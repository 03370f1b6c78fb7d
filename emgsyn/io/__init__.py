"""One reader per format, each giving a `Recording`. Nothing here imports torch."""
