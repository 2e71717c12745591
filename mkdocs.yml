site_name: oi-surface
site_dir: build/site
use_directory_urls: false   # so that the pages also open from a folder
strict: true
validation: {omitted_files: warn, anchors: warn, unrecognized_links: warn}
theme:
  name: material
  font: false               # nothing is fetched from elsewhere
  features: [navigation.sections, content.code.copy]
plugins:
  - search
  - mkdocstrings:
      handlers: {python: {options: {docstring_style: numpy, heading_level: 3, show_source: false, show_root_full_path: false}}}
markdown_extensions: [mkdocs-click, pymdownx.superfences, {toc: {permalink: true}}]
hooks: [scripts/manual_hooks.py]
nav:
  - index.md
  - Ways in: [from-a-forecast.md, from-stations.md, in-operation.md]
  - Guides: [targets.md, variables.md, tuning.md, report.md, operations.md, soil.md, kalman.md, python.md, migrating.md]
  - Reference: [config.md, commands.md, observations.md, coded-formats.md, backgrounds.md, outputs.md]
  - Explanation: [method.md, quality-control.md, results.md, architecture.md]
