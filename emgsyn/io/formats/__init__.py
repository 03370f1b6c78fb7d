"""One module per format. Each turns a file into a `Source`, and imports its library only when it runs."""
