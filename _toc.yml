format: jb-book
root: book/index
parts:
  - caption: Before you start
    chapters:
      - file: book/notation
      - file: book/radio_primer
      - file: book/primer
  - caption: The papers
    chapters:
      - file: book/two_hop
      - file: book/multi_hop
      - file: book/multi_relay
      - file: book/cross_relation
      - file: book/two_path
  - caption: Beyond the papers
    chapters:
      - file: book/beyond_two_hop
      - file: book/beyond_multi_hop
      - file: book/beyond_multi_relay
      - file: book/beyond_cross_relation
      - file: book/beyond_two_path
      - file: book/schemes
  - caption: Replication reports
    chapters:
      - file: book/ledger
      - file: book/reports/two_hop
      - file: book/reports/multi_hop
      - file: book/reports/multi_relay
      - file: book/reports/cross_relation
      - file: book/reports/two_path
  - caption: Your own work
    chapters:
      - file: book/own_work
      - file: book/own_link
      - file: book/fast
  - caption: Reference
    chapters:
      - file: book/references
      - file: book/reference
      - file: book/channel_files
      - file: book/helpers
      - file: book/speed
      - file: book/contributing
