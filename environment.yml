# The dependencies of pyproject.toml, with every extra, and fh itself. No compiler is needed.
# environment-exact.yml has the versions that made the stored results.
name: fh
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - make
  - pip
  - arviz>=0.20,<1
  - astropy>=6.1
  - astropy-healpix>=1.0.3
  - corner>=2.2.2
  - distributed>=2024.8
  - dynesty>=3.0
  - h5py>=3.11
  - healpy
  - hypothesis
  - ipykernel<7
  - ipywidgets
  - joblib
  - jupyterlab
  - matplotlib>=3.8.4
  - mypy
  - myst-nb
  - nautilus-sampler
  - numba>=0.61
  - numpy>=2.0,<2.4
  - pandas>=2.2.2
  - papermill
  - psutil>=5.9.4
  - pyarrow>=16
  - pytest
  - pytest-xdist
  - pyyaml
  - ruff
  - scikit-sparse<0.5
  - scipy>=1.13
  - six
  - sphinx>=7.3
  - threadpoolctl>=3.5
  - tqdm>=4.66
  # conda-forge lacks these or what they need. Its enterprise calls itself 0.0.0, so pip would replace it.
  - pip:
      - enterprise-pulsar>=3.4
      - enterprise_extensions>=3.0
      - eryn>=1.2.6
      - import-linter>=2.6
      - ligo.skymap
      - pint-pulsar>=1.1
      - --editable .[eryn,enterprise]  # the extras keep pip to our bounds on NumPy and scikit-sparse
