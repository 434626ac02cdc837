site_name: minim-relax
site_description: Point defects in crystals, relaxed to a verified minimum
# Pages stay files, so that a relative path in an <img> tag means the same on the site as in the repository.
use_directory_urls: false
watch: [relax, potentials, structures]
hooks: [docs/mkdocs_hooks.py]
exclude_docs: |
  *.py
  __pycache__/

# With --strict, each of these warnings fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # The reader's own fonts, and none from the network.
  features: [navigation.tabs, navigation.sections, navigation.footer, content.code.copy, search.highlight]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            docstring_options:
              # A Returns section is one paragraph.
              returns_multiple_items: false
              returns_named_value: false
              # Several arguments may share an entry, as in "rattle, seed: ...".
              warn_missing_types: false
              warn_unknown_params: false
            docstring_section_style: list
            # In this order, so that the second sees the constructors of dataclasses.
            extensions: [dataclasses, docs/griffe_extension.py]
            # Private names, and the methods through which a model talks to its terms.
            filters: ["!^_", "!^(arguments|check_among|named_species)$"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - Defects:
          - guides/defects.md
          - guides/reactions.md
          - guides/surveys.md
          - guides/migration.md
          - guides/long-runs.md
      - Hosts and models:
          - guides/structures.md
          - guides/bulk.md
          - guides/potentials.md
          - guides/ion-types.md
          - guides/embedded-atoms.md
          - guides/molecules.md
      - Other programs:
          - guides/own-calculator.md
          - guides/gulp.md
          - guides/lammps.md
      - Tools:
          - guides/command-line.md
          - guides/figures.md
          - guides/optimizer.md
          - guides/held-states.md
          - guides/saddles.md
          - guides/functions.md
  - Method:
      - Defects:
          - method/embedding.md
          - method/supercells.md
          - method/sizes.md
          - method/descriptions.md
          - method/hosts.md
          - method/search.md
          - method/surveys.md
          - method/migration.md
      - Models:
          - method/force-fields.md
          - method/cutoffs.md
          - method/tables.md
          - method/calculators.md
      - The minimiser:
          - method/minimiser.md
          - method/verification.md
          - method/held-states.md
          - method/saddles.md
          - method/functions.md
      - Evidence:
          - method/validation.md
          - method/performance.md
  - Reference:
      - Python:
          - reference/api/defects.md
          - reference/api/hosts.md
          - reference/api/surveys.md
          - reference/api/migration.md
          - reference/api/structures.md
          - reference/api/potentials.md
          - reference/api/optimizer.md
          - reference/api/functions.md
          - reference/api/report.md
      - Running:
          - reference/command-line.md
          - reference/outcomes.md
          - reference/conventions.md
          - reference/bundled.md
      - Files:
          - reference/structure-files.md
          - reference/force-field-files.md
          - reference/gulp.md
          - reference/lammps.md
          - reference/ion-types.md
          - reference/folders.md
      - The package:
          - reference/interface.md
          - reference/architecture.md
