package adversary

import (
	"reflect"
	"testing"
)

// eachField visits the plain values inside one.
func eachField(v reflect.Value, visit func(reflect.Value)) {
	switch v.Kind() {
	case reflect.Struct:
		for i := range v.NumField() {
			eachField(v.Field(i), visit)
		}
	case reflect.Slice:
		for i := range v.Len() {
			eachField(v.Index(i), visit)
		}
	default:
		visit(v)
	}
}

// A field that the key forgot would make sessions look alike that do not.
func TestEveryFieldOfATraceIsInItsKey(t *testing.T) {
	trace := Trace{Steps: make([]Step, 1), Rates: make([]float64, 1)}
	blank, number := trace.key(), 0
	eachField(reflect.ValueOf(&trace).Elem(), func(field reflect.Value) {
		other := reflect.ValueOf(1)
		if field.Kind() == reflect.String {
			other = reflect.ValueOf("other")
		}
		field.Set(other.Convert(field.Type()))
		number++
		if trace.key() == blank {
			t.Errorf("field %d, a %s, is not in the key", number, field.Type())
		}
		field.SetZero()
	})
}
