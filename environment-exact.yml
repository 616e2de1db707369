# The versions that made the stored results. conda-forge gives Python and scikit-sparse, which would
# need a compiler. Every other package is as requirements.lock has it.
name: fh
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11.7
  - make
  - pip
  - scikit-sparse=0.4.16
  - pip:
      - --requirement requirements.lock
      - --editable .
