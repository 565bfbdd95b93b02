package bench

import (
	"errors"
	"fmt"
	"html"
)

// ErrNoNotifications reports a server that answers a notification configuration with status 501.
var ErrNoNotifications = errors.New("the server does not implement notifications")

// subscribe has the bucket announce every new object, if the run asks for that.
func (r *run) subscribe() error {
	if r.cfg.NotifyURN == "" {
		return nil
	}
	document := appendAll(nil, "<NotificationConfiguration><TopicConfiguration><Id>bench</Id><Topic>", html.EscapeString(r.cfg.NotifyURN),
		"</Topic><Event>s3:ObjectCreated:*</Event></TopicConfiguration></NotificationConfiguration>")
	_, err := r.workers[0].call(&request{method: "PUT", query: "notification=", document: document})
	if refusedWith(err, 501) {
		return fmt.Errorf("%w: %w", ErrNoNotifications, err)
	}
	return err
}
