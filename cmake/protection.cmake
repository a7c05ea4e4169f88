# The flags that keep a compiler from hiding the host's pointers, as the targets pass them on.
