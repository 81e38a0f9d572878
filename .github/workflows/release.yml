name: release

on:
  push:
    tags: ["v*"]

permissions:
  contents: write

jobs:
  build:
    strategy:
      matrix:
        include:
          - { os: ubuntu-latest, target: x86_64-unknown-linux-gnu, file: riskbound }
          - { os: ubuntu-24.04-arm, target: aarch64-unknown-linux-gnu, file: riskbound }
          - { os: macos-latest, target: aarch64-apple-darwin, file: riskbound }
          - { os: windows-latest, target: x86_64-pc-windows-msvc, file: riskbound.exe }
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    env:
      # macOS has no static C library, and ignores this.
      RUSTFLAGS: -C target-feature=+crt-static
    steps:
      - uses: actions/checkout@v4
      - run: rustup update stable
      - run: cargo build --release --locked --features cluster --target ${{ matrix.target }}
      - run: cp target/${{ matrix.target }}/release/${{ matrix.file }} .
      - run: ./${{ matrix.file }} solve examples/models/inventory/inventory.toml
      - run: tar czf riskbound-${{ matrix.target }}.tar.gz ${{ matrix.file }} README.md LICENSE-MIT LICENSE-APACHE
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.target }}
          path: riskbound-*.tar.gz

  publish:
    needs: build
    runs-on: ubuntu-latest
    steps:
      - uses: actions/download-artifact@v4
        with:
          merge-multiple: true
      - run: gh release create "$GITHUB_REF_NAME" riskbound-*.tar.gz --repo "$GITHUB_REPOSITORY" --generate-notes
        env:
          GH_TOKEN: ${{ github.token }}
