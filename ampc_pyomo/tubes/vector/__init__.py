"""The vector tube whose last cross-section maps into itself."""
