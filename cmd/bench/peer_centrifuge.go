package main

import (
	"context"
	"net"
	"time"

	"github.com/centrifugal/centrifuge"
	"github.com/centrifugal/protocol"

	"github.com/winnow-sync/winnow/cmd/internal/headroom"
)

// centrifugePeer speaks Protobuf, has its broker in memory, and keeps no history. If tuned
// is set, it has Winnow's buffer sizes and collector settings, small stacks, and no limit
// on the messages in a frame.
type centrifugePeer struct {
	tuned bool
	// writeDelay is how long a connection collects messages before it sends them.
	writeDelay time.Duration
}

func (c centrifugePeer) serve(ctx context.Context, _ string, web, _ net.Listener) error {
	node, err := centrifuge.New(centrifuge.Config{})
	if err != nil {
		return err
	}
	var config centrifuge.WebsocketConfig
	messagesInFrame := 0
	if c.tuned {
		headroom.Keep()
		config = centrifuge.WebsocketConfig{ReadBufferSize: 512, UseWriteBufferPool: true, ProcessCommandsOffReadLoop: true}
		messagesInFrame = -1
	}
	node.OnConnecting(func(context.Context, centrifuge.ConnectEvent) (centrifuge.ConnectReply, error) {
		return centrifuge.ConnectReply{
			Credentials:        &centrifuge.Credentials{},
			MaxMessagesInFrame: messagesInFrame,
			WriteDelay:         c.writeDelay,
			// Clients subscribe one after another, and each would wait out the delay.
			ReplyWithoutQueue: c.writeDelay > 0,
		}, nil
	})
	node.OnConnect(func(client *centrifuge.Client) {
		client.OnSubscribe(func(_ centrifuge.SubscribeEvent, done centrifuge.SubscribeCallback) {
			done(centrifuge.SubscribeReply{}, nil)
		})
		client.OnPublish(func(_ centrifuge.PublishEvent, done centrifuge.PublishCallback) {
			done(centrifuge.PublishReply{}, nil)
		})
	})
	if err := node.Run(); err != nil {
		return err
	}
	return serveHTTP(ctx, web, centrifuge.NewWebsocketHandler(node, config))
}

// centrifugePing is an empty message, and so is its answer.
var centrifugePing = []byte{0}

func (centrifugePeer) subprotocols() []string { return []string{"centrifuge-protobuf"} }

func (centrifugePeer) subscribeMessages(topic string) [][]byte {
	return [][]byte{
		encodeCommand(&protocol.Command{Id: 1, Connect: &protocol.ConnectRequest{}}),
		encodeCommand(&protocol.Command{Id: 2, Subscribe: &protocol.SubscribeRequest{Channel: topic}}),
	}
}

func (centrifugePeer) change(id int, topic, _ string, payload []byte) []byte {
	return encodeCommand(&protocol.Command{Id: uint32(id), Publish: &protocol.PublishRequest{Channel: topic, Data: payload}})
}

func encodeCommand(c *protocol.Command) []byte {
	message, _ := protocol.NewProtobufCommandEncoder().Encode(c) // Encoding strings and numbers cannot fail.
	return message
}
