"""What every model shares: sampling options, the fit object, its summary, diagnostics and file format."""
