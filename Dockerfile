FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETARCH
ARG VERSION=dev
RUN CGO_ENABLED=0 GOOS=linux GOARCH=$TARGETARCH \
    go build -trimpath -ldflags "-s -w -X main.version=$VERSION" -o /penstock ./cmd/penstock && mkdir /empty

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /penstock /usr/bin/penstock
COPY --from=build --chown=65532:65532 /empty /data
COPY --from=build --chown=65532:65532 /empty /tmp
COPY LICENSE /usr/share/doc/penstock/LICENSE
USER 65532:65532
VOLUME /data
EXPOSE 9000 9001
ENTRYPOINT ["/usr/bin/penstock"]
CMD ["serve", "--listen", ":9000", "--admin-listen", ":9001", "/data/drive"]
