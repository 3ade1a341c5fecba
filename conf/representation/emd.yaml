# Each of the leading IMFs is an example of its own.
name: emd
imfs: 3
with_signal: false
backend: ${backend}
