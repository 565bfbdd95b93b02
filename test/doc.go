// Package test holds black-box tests that reach Penstock through its binary.
// The folders clients and large hold slower ones, behind build tags of the same names.
package test
