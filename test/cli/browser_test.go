//go:build linux

package cli

import (
	"html"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

// probe runs in a page that frames the report, and writes down what it finds there.
const probe = `<iframe width="375" height="800" src="report.html" onload="
const page = this.contentDocument, all = query => [...page.querySelectorAll(query)];
document.body.textContent = [
  'verdict=' + page.querySelector('h1').textContent,
  'sections=' + all('h2').map(h => h.textContent).join('|'),
  'undrawn=' + all('svg').filter(svg => svg.getBBox().width < 50 || svg.outerHTML.includes('NaN')).length,
  'scripts=' + all('script').length,
  'external=' + all('[src], [href]').length,
  'overflows=' + (page.documentElement.scrollWidth > 375),
  'cells=' + all('td').map(td => td.textContent).join('|'),
].join('\n')"></iframe>`

// browse opens dir's report as wide as a phone. Chromium can resolve no name.
func browse(t *testing.T, dir string) string {
	harness.Need(t, "chromium (chromium)")
	path := filepath.Join(dir, "probe.html")
	harness.Must(t, os.WriteFile(path, []byte(probe), 0o644))
	out := harness.Do(t, "chromium", "--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--disable-component-update",
		"--host-resolver-rules=MAP * ~NOTFOUND", "--allow-file-access-from-files", "--user-data-dir="+t.TempDir(), "--dump-dom", "file://"+path)
	return html.UnescapeString(regexp.MustCompile(`(?s)<body>.*</body>`).FindString(out))
}

func simulate(t *testing.T, network string) (dir string) {
	dir = t.TempDir()
	harness.Do(t, "veilhop", "simulate", harness.File(t, network), "--out", dir, "--sessions=all", "--seed=1")
	return dir
}

func checkPage(t *testing.T, found string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(found, want) {
			t.Errorf("the page lacks %q:\n%.600s", want, found)
		}
	}
}

func TestTheReportOfALeak(t *testing.T) {
	checkPage(t, browse(t, simulate(t, networks.Switch("covert: [M1, M3]", "epochs: pooled"))),
		"verdict=LEAK", "sections=What the eavesdropper found|Anonymity|The true sessions against redrawn ones|Single pairs|Epochs|Channels|Nodes|Flows",
		"undrawn=0", "scripts=0", "external=0", "overflows=false", "|anonymity|0.727|0.4")
}

func TestNamesStayTextInTheReport(t *testing.T) {
	const name = "</text><script>alert(1)</script>"
	dir := simulate(t, networks.Hostile)
	checkPage(t, browse(t, dir), "scripts=0", "undrawn=0", "|"+name+"|")

	// The control: the probe notices a name that was not escaped.
	harness.Must(t, os.WriteFile(filepath.Join(dir, runfolder.ReportFile), append(read(t, dir, runfolder.ReportFile), name...), 0o644))
	checkPage(t, browse(t, dir), "scripts=1")
}
