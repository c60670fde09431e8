"""Every chart, and the HTML page."""
