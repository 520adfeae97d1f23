"""What metric and study plugins are written against."""
