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
      - uses: actions/checkout@v6
      - run: rustup update stable
      - run: cargo build --profile dist --locked --features cluster --target ${{ matrix.target }}
      - run: cp target/${{ matrix.target }}/dist/${{ matrix.file }} .
      - run: ./${{ matrix.file }} solve examples/models/inventory/inventory.toml
      - run: tar czf riskbound-${{ matrix.target }}.tar.gz ${{ matrix.file }} README.md LICENSE-MIT LICENSE-APACHE
      - uses: actions/upload-artifact@v6
        with:
          name: ${{ matrix.target }}
          path: riskbound-*.tar.gz

  wheels:
    strategy:
      matrix:
        os: [ubuntu-latest, ubuntu-24.04-arm, macos-latest, macos-15-intel, windows-latest]
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.10"
      - uses: PyO3/maturin-action@v1
        with:
          rust-toolchain: stable
          manylinux: auto
          args: --profile dist --locked --manifest-path python/Cargo.toml --out dist
      - if: matrix.os == 'ubuntu-latest'
        uses: PyO3/maturin-action@v1
        with:
          command: sdist
          args: --manifest-path python/Cargo.toml --out dist
      - run: python -m pip install dist/*.whl
      - run: python -m riskbound solve examples/models/inventory/inventory.toml
      - uses: actions/upload-artifact@v6
        with:
          name: python-${{ matrix.os }}
          path: dist/*

  publish:
    needs: [build, wheels]
    runs-on: ubuntu-latest
    steps:
      - uses: actions/download-artifact@v7
        with:
          merge-multiple: true
      - run: gh release create "$GITHUB_REF_NAME" riskbound-* --repo "$GITHUB_REPOSITORY" --generate-notes
        env:
          GH_TOKEN: ${{ github.token }}
