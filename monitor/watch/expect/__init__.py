"""The expect stage: each kind of model turns samples or rows into what its checks read."""
