// Package dist tests Penstock as it is installed: from the packages in dist/, and by
// go install in a clone. Run it with make test-dist.
package dist
