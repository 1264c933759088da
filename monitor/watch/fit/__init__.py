"""From a watch's settings and nominal data to a `FittedWatch` and its report."""
