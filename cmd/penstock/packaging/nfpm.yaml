# Paths are relative to the folder that dist.sh assembles.
name: penstock
arch: ${PACKAGE_ARCH}
platform: linux
version: ${PACKAGE_VERSION}
version_schema: none
section: net
priority: optional
maintainer: Penstock maintainers <maintainers@penstock.invalid>
homepage: https://github.com/penstock/penstock
license: Apache-2.0
description: |
  S3 object store with erasure coding
  Penstock speaks the S3 REST API of NetApp StorageGRID, and takes in data as
  fast as its drives can make it durable.
depends: [passwd]
recommends: [ca-certificates]
contents:
  - {src: penstock, dst: /usr/bin/penstock}
  - {src: penstock.toml, dst: /etc/penstock/penstock.toml, type: config}
  - {src: penstock.service, dst: /usr/lib/systemd/system/penstock.service}
  - {src: completions/penstock.bash, dst: /usr/share/bash-completion/completions/penstock}
  - {src: completions/penstock.zsh, dst: /usr/share/zsh/vendor-completions/_penstock}
  - {src: completions/penstock.fish, dst: /usr/share/fish/vendor_completions.d/penstock.fish}
  - {src: README.md, dst: /usr/share/doc/penstock/README.md}
  - {src: LICENSE, dst: /usr/share/doc/penstock/LICENSE}
  - {src: LICENSE, dst: /usr/share/doc/penstock/copyright}
  - {src: docs, dst: /usr/share/doc/penstock/docs, type: tree}
scripts:
  postinstall: postinst
  preremove: prerm
  postremove: postrm
