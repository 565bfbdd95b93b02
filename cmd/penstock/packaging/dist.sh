#!/usr/bin/env bash
# Writes tarballs, Debian packages and their checksums into dist/. Run it with make dist.
# usage: dist.sh NFPM VERSION 'ARCH...' [go build flags]
set -euo pipefail
nfpm=$1 version=$2 architectures=$3
shift 3
flags=("$@")
cd "$(dirname "$0")/../../.."
packaging=$PWD/cmd/penstock/packaging dist=$PWD/dist
umask 022

# Debian's versions begin with a digit. A pre-release sorts before its release, and later commits after it.
debian_version() {
	local name=${1#v}
	[[ $name =~ ^[0-9]+\.[0-9]+ ]] || name=0.0.0+$name
	sed -E 's/-([0-9]+)-(g[0-9a-f]+)/+\1.\2/; s/-dirty$/+dirty/; s/-/~/; s/[^0-9A-Za-z.+~]/./g' <<<"$name"
}

build() {
	CGO_ENABLED=0 GOOS=$1 GOARCH=$2 go build "${flags[@]}" -ldflags "-s -w -X main.version=$version" -o "$3" ./cmd/penstock
}

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
export SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
PACKAGE_VERSION=$(debian_version "$version")
export PACKAGE_VERSION

host=$(go env GOHOSTOS)-$(go env GOHOSTARCH)
for arch in $architectures; do
	build linux "$arch" "$stage/linux-$arch"
done
[[ -e $stage/$host ]] || build "${host%-*}" "${host#*-}" "$stage/$host"

mkdir -p "$stage/shared/completions"
cp -R README.md LICENSE docs "$packaging"/penstock.{service,toml} "$stage/shared"
for shell in bash zsh fish; do
	"$stage/$host" completion "$shell" >"$stage/shared/completions/penstock.$shell"
done

mkdir -p "$dist"
rm -f "$dist"/penstock_* "$dist/SHA256SUMS"
for arch in $architectures; do
	name=penstock_${PACKAGE_VERSION}_linux_$arch
	cp -R "$stage/shared" "$stage/$name"
	cp "$stage/linux-$arch" "$stage/$name/penstock"
	chmod -R u+w,go-w,a+rX "$stage/$name"
	tar -C "$stage" --sort=name --owner=0 --group=0 --numeric-owner --mtime="@$SOURCE_DATE_EPOCH" -cf - "$name" |
		gzip -n >"$dist/$name.tar.gz"
	cp "$packaging"/{postinst,prerm,postrm} "$stage/$name"
	(cd "$stage/$name" && PACKAGE_ARCH=$arch "$nfpm" package --config "$packaging/nfpm.yaml" --packager deb \
		--target "$dist/penstock_${PACKAGE_VERSION}_$arch.deb" >/dev/null)
done
cd "$dist"
sha256sum penstock_* | tee SHA256SUMS
