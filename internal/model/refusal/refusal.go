// Package refusal describes a request that cannot be met, in a form that a script can act on:
// which key asked for what, and the nearest value that would work.
package refusal

import (
	"math"
	"strconv"
	"time"
)

// An Error refuses the value of one key of a network file. Return it by pointer, and wrap it with %w.
type Error struct {
	// Message is the whole text for a person: the cause, and what would work.
	Message string `json:"message"`
	// Key is written as for sweep --vary, such as anonymity or fec.latency.
	Key string `json:"key,omitempty"`
	// Asked is the value that Key has in the file.
	Asked Value `json:"asked,omitzero"`
	// Nearest is the closest value of Key that is accepted with all else unchanged. It is the zero Value if there is none.
	Nearest Value `json:"nearest,omitzero"`
}

func (e *Error) Error() string { return e.Message }

// A Value is what a key is set to. The zero Value stands for none.
type Value struct {
	text     string
	isNumber bool
}

// Number returns x as a Value. No file can ask for NaN or an infinity, so they give none.
func Number(x float64) Value {
	if math.IsNaN(x) || math.IsInf(x, 0) {
		return Value{}
	}
	return Value{text: strconv.FormatFloat(x, 'f', -1, 64), isNumber: true}
}

// Duration returns d as a Value with its unit, such as 250ms.
func Duration(d time.Duration) Value { return Value{text: d.String()} }

// String returns the value as a network file would have it, and "" for none.
func (v Value) String() string { return v.text }

// MarshalJSON gives a number or a string, either of which can go back into a network file as it is.
func (v Value) MarshalJSON() ([]byte, error) {
	if v.isNumber {
		return []byte(v.text), nil
	}
	return []byte(strconv.Quote(v.text)), nil
}
