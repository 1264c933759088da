"""Reports as HTML documents that need no network and no script. Data goes in, and text comes out."""
