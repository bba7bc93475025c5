# On a tag such as v0.4.0: the wheels, a two-platform image and the manual, all published under the
# repository that this runs in. For the manual, set the repository's Pages source to GitHub Actions,
# and allow tags in its github-pages environment.
name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  tests:
    uses: ./.github/workflows/tests.yml

  build:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make wheels docs
      - name: The tag is the package's version
        run: ls dist/bids_autoreject-"${GITHUB_REF_NAME#v}"-*.whl
      - uses: actions/upload-artifact@v7
        with:
          name: wheels
          path: dist/*.whl
      - uses: actions/upload-pages-artifact@v5
        with:
          path: build/site

  try-wheels:
    needs: build
    strategy:
      matrix:
        system: [ubuntu-latest, ubuntu-24.04-arm, macos-latest, macos-15-intel, windows-latest]
    runs-on: ${{ matrix.system }}
    steps:
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - uses: actions/download-artifact@v7
        with:
          name: wheels
          path: dist
      - name: Install the wheel that pip chooses, and run the demo
        shell: bash
        run: |
          python -m pip download --no-index --no-deps --find-links dist --dest chosen bids_autoreject
          python -m pip install chosen/*.whl
          bids_autoreject --demo demo

  publish-wheels:
    needs: [tests, try-wheels]
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v7
        with:
          name: wheels
          path: dist
      - run: gh release create "$GITHUB_REF_NAME" dist/*.whl --repo "$GITHUB_REPOSITORY" --generate-notes
        env:
          GH_TOKEN: ${{ github.token }}

  publish-image:
    needs: [tests, try-wheels]
    runs-on: ubuntu-latest
    permissions:
      contents: read
      packages: write
    steps:
      - uses: actions/checkout@v6
      - uses: docker/setup-qemu-action@v4
      - uses: docker/setup-buildx-action@v4
      - uses: docker/login-action@v4
        with:
          registry: ${{ vars.IMAGE_REGISTRY }}
          username: ${{ github.actor }}
          password: ${{ github.token }}
        if: vars.IMAGE_REGISTRY != ''
      - name: Build both platforms, and push them if the variable IMAGE_REGISTRY is set
        env:
          REGISTRY: ${{ vars.IMAGE_REGISTRY }} # the host of GitHub's container registry
        run: |
          version=${GITHUB_REF_NAME#v}
          output=(--output "type=oci,dest=image.tar" --tag "bids_autoreject:$version")
          if [ -n "$REGISTRY" ]; then output=(--push --tag "$REGISTRY/${GITHUB_REPOSITORY,,}:$version"); fi
          docker buildx build --platform linux/amd64,linux/arm64 --build-arg "VERSION=$version" "${output[@]}" .
      - uses: actions/upload-artifact@v7
        if: vars.IMAGE_REGISTRY == ''
        with:
          name: image
          path: image.tar

  publish-manual:
    needs: [tests, try-wheels]
    runs-on: ubuntu-latest
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v5
