// Package platform tests notifications, mirroring, search, ILM and Cloud Storage Pools
// end to end, against the services of package counterpart. Run it with make test-platform.
package platform
