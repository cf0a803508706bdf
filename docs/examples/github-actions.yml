# Save as .github/workflows/privacy.yml. requirements.txt names dpwitness by its git URL.
name: privacy
on: pull_request
permissions:
  contents: read
jobs:
  check:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: pip install -r requirements.txt
      - run: dpwitness check
      - if: always()
        run: cat dpwitness-reports/summary.md >> "$GITHUB_STEP_SUMMARY"
      - if: always()
        uses: actions/upload-artifact@v4
        with:
          name: privacy-report
          path: |
            dpwitness-reports
            dpwitness-witnesses
