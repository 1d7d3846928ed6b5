package report

import "testing"

func TestGoodputHasNoFractionalPrefix(t *testing.T) {
	for bytes, want := range map[float64]string{0: "0 B/s", 0.66666: "0.67 B/s", 1500: "1.5 kB/s", 1.12e6: "1.12 MB/s"} {
		if got := Goodput(bytes); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
