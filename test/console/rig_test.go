//go:build console

package console

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/go-rod/rod"
	"github.com/go-rod/rod/lib/input"
	"github.com/go-rod/rod/lib/launcher"
	"github.com/go-rod/rod/lib/launcher/flags"
	"github.com/go-rod/rod/lib/proto"

	"github.com/penstock/penstock/dataplane"
	"github.com/penstock/penstock/test/internal/harness"
)

var (
	suite       harness.Suite
	screenshots = flag.String("screenshots", "", "a folder for a picture of each page")
)

func TestMain(m *testing.M) { os.Exit(suite.Run(m)) }

func adminOf(t *testing.T, server *harness.Server) *dataplane.AdminClient {
	client, err := dataplane.NewAdminClient(server.Admin, server.AccessKey, server.SecretKey, nil)
	harness.Check(t, err)
	return client
}

// newUser returns a key for a user of the default tenant with one policy statement.
func newUser(t *testing.T, server *harness.Server, name, statement string) dataplane.Key {
	admin := adminOf(t, server)
	harness.Check(t, admin.CreateGroup(t.Context(), "default", name, []byte(`{"Statement": [`+statement+`]}`), nil))
	harness.Check(t, admin.CreateUser(t.Context(), "default", name, []string{name}))
	key, err := admin.CreateKey(t.Context(), "default", name, time.Time{})
	harness.Check(t, err)
	return key
}

func put(t *testing.T, client *s3.Client, bucket, key, contentType, body string) {
	_, err := client.PutObject(t.Context(), &s3.PutObjectInput{Bucket: &bucket, Key: &key, ContentType: &contentType, Body: strings.NewReader(body)})
	harness.Check(t, err)
}

// tab is a page of a browser of its own, which saves downloads in a folder.
type tab struct {
	*rod.Page
	t         *testing.T
	downloads string
}

func openConsole(t *testing.T, server *harness.Server) tab {
	chromium, err := exec.LookPath("chromium")
	if err != nil {
		t.Skip("chromium is not on PATH")
	}
	process := launcher.New().Bin(chromium).Leakless(false).NoSandbox(os.Geteuid() == 0).
		Set("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
	for _, name := range []string{"disable-gpu", "disable-quic", "no-first-run", "disable-background-networking", "disable-component-update", "disable-sync"} {
		process.Set(flags.Flag(name))
	}
	control, err := process.Launch()
	harness.Check(t, err)
	t.Cleanup(func() { process.Kill(); process.Cleanup() })
	browser := rod.New().ControlURL(control).NoDefaultDevice().WithPanic(func(cause any) { t.Helper(); t.Fatal(cause) }).MustConnect()
	b := tab{browser.MustPage().MustSetViewport(1280, 760, 1, false), t, t.TempDir()}
	harness.Check(t, proto.BrowserSetDownloadBehavior{Behavior: "allow", DownloadPath: b.downloads}.Call(browser))
	b.MustEvalOnNewDocument(`window.faults = [];
		for (const type of ['error', 'unhandledrejection', 'securitypolicyviolation'])
			addEventListener(type, e => faults.push(type + ': ' + (e.message ?? e.reason ?? e.violatedDirective)))`)
	b.MustNavigate(server.Admin).MustWaitLoad()
	return b
}

// until waits for a script to return true.
func (b tab) until(what, script string, args ...any) {
	b.t.Helper()
	if err := b.Timeout(20 * time.Second).Wait(rod.Eval(script, args...)); err != nil {
		b.t.Fatalf("waiting for %s: %v; the page shows:\n%s", what, err, b.MustEval(`() => document.body.innerText + faults`).Str())
	}
}

func (b tab) see(texts ...string) {
	b.t.Helper()
	for _, text := range texts {
		b.until(text, `text => document.body.innerText.includes(text)`, text)
	}
}

// press activates the first link or button with that text, in the dialog if one is open.
func (b tab) press(text string) {
	b.t.Helper()
	b.until("the control "+text, `text => {
		const controls = (document.querySelector('dialog[open]') ?? document).querySelectorAll('a, button');
		const control = [...controls].find(c => c.textContent === text);
		control?.click();
		return Boolean(control);
	}`, text)
}

func (b tab) fill(name, value string) {
	b.t.Helper()
	b.until("the field "+name, `(name, value) => {
		const field = document.querySelector('[name=' + name + ']');
		if (field) field.value = value;
		return Boolean(field);
	}`, name, value)
}

// submit presses a dialog's button, and waits for that dialog to go.
func (b tab) submit(text string) {
	b.t.Helper()
	b.press(text)
	b.until("the form to close", `() => !document.querySelector('dialog form')`)
}

// signIn uses the keyboard alone.
func (b tab) signIn(accessKey, secretKey string) {
	b.t.Helper()
	b.until("the sign-in form", `() => document.activeElement.name === 'access_key'`)
	b.MustInsertText(accessKey).Keyboard.MustType(input.Tab)
	b.MustInsertText(secretKey).Keyboard.MustType(input.Enter)
	b.see("Sign out")
}

// inspect holds what is true of every page, and takes its picture if asked to.
func (b tab) inspect(name string) {
	b.t.Helper()
	faults := b.MustEval(`() => [...faults, window.injected && 'stored text ran', document.querySelector('main img, main script') && 'stored text became markup',
		document.documentElement.scrollWidth > innerWidth && 'the page is too wide'].filter(Boolean).join()`).Str()
	if faults != "" {
		b.t.Errorf("%s: %s", name, faults)
	}
	if *screenshots != "" {
		b.MustScreenshot(filepath.Join(*screenshots, name+".png"))
	}
}
