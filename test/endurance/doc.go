// Package endurance holds the long tests of the binary: kills under load, lost
// drives and a soak. Without the build tag endurance they run in short form.
package endurance
