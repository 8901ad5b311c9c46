site_name: gimbax
site_description: Differentiable attitude for JAX
exclude_docs: |
  *.py

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            extensions: [docs/fence_examples.py]
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            merge_init_into_class: true
            inherited_members: true
            members_order: source
            filters: ["!^_", "^__call__$"]

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences

validation:
  omitted_files: warn
  anchors: warn

nav:
  - Getting started: index.md
  - Rotations:
      - Conventions: conventions.md
      - Choosing a representation: representations.md
      - Derivatives: derivatives.md
      - Frames and motion: frames.md
      - Poses: poses.md
      - Curves and statistics: curves.md
      - Learning and optimisation: learning.md
      - Coming from SciPy or jaxlie: migrating.md
  - Propagation:
      - Choosing an integrator: integrators.md
      - Devices and modes: devices.md
      - Spacecraft: spacecraft.md
  - Sensors:
      - Estimation: estimation.md
      - Vehicles and other sensors: observations.md
      - Preintegration: preintegration.md
      - Calibration: calibration.md
      - Logs and the command line: logs.md
      - Files of attitudes: attitude-files.md
  - Benchmarks: benchmarks.md
  - Data: data.md
  - Upgrading: upgrading.md
  - Architecture: architecture.md
  - API reference:
      - Objects: api/objects.md
      - Representations: api/representations.md
      - Geometry: api/geometry.md
      - Propagation: api/propagation.md
      - Spacecraft and control: api/spacecraft.md
      - Curves: api/curves.md
      - Learning: api/learning.md
      - Estimation: api/estimation.md
      - Files and plots: api/logs.md
