FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=dev
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X main.version=${VERSION}" -o /manifold ./cmd/manifold

# Root certificates for webhooks and Redis over TLS, an unprivileged user, and nothing else.
FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
USER 65532:65532
COPY --from=build /manifold /usr/local/bin/manifold
EXPOSE 8080 9601
ENTRYPOINT ["/usr/local/bin/manifold"]
CMD ["serve", "--config", "/etc/manifold/manifold.yaml"]
