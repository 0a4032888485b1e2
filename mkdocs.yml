# Read the manual with `scripts/run mkdocs serve`, or write it to site/ with `mkdocs build`.
site_name: firedrake_ma
strict: true
# Pages stay beside images/, so the paths in <img> tags are the same as on GitHub.
use_directory_urls: false
# These take the front page and the navigation from README.md.
hooks: [scripts/site_hooks.py]
watch: [README.md]

theme:
  name: mkdocs
  # It would be fetched from another host. Pygments colours the code instead.
  highlightjs: false

markdown_extensions:
  - codehilite: {guess_lang: false, noclasses: true}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
