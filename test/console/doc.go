// Package console tests the web console against a running server, over its API
// and in headless Chromium. The tests need the build tag console.
package console
