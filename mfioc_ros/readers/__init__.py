"""Tables, bags and model files in; timed channels and matrices out."""
