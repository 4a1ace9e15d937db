# conda env create -f environment.yml
name: bayes-ssf
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - arviz>=1.3,<2
  - cachetools>=5
  - charset-normalizer>=3.4
  - formulaic>=1.2,<2
  - h5netcdf>=1.6
  - h5py>=3.12
  - jinja2>=3.1
  - lazy-loader>=0.4
  - loky>=3.5
  - matplotlib>=3.10
  - numba>=0.62
  - numpy>=2.1
  - nutpie>=0.16.11,<0.17
  - openpyxl>=3.1.5
  - pandas>=3.0
  - psutil>=6
  - pvlib>=0.11
  - pyarrow>=18
  - pymc>=6.5,<7
  - pyogrio>=0.10
  - pyproj>=3.7
  - pytensor>=3.4,<4
  - rasterio>=1.4
  - rich>=13
  - scipy>=1.15
  - shapely>=2.1
  - threadpoolctl>=3.5
  - typer>=0.16
  - xarray>=2025.12
  - pip
  - pip:
      - -e .
