package console

import (
	"cmp"
	"embed"
	"net/http"
	"path"
)

//go:embed static
var static embed.FS

func serveFile(w http.ResponseWriter, r *http.Request) {
	name := cmp.Or(r.PathValue("file"), "index.html")
	content, err := static.ReadFile("static/" + name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", typeOf(name)+"; charset=utf-8")
	_, _ = w.Write(content) // It fails only if the caller has gone.
}

// typeOf does not ask the machine's table of types, which may be wrong about scripts.
func typeOf(name string) string {
	switch path.Ext(name) {
	case ".js":
		return "text/javascript"
	case ".css":
		return "text/css"
	case ".svg":
		return "image/svg+xml"
	}
	return "text/html"
}
