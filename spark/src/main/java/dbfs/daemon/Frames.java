package dbfs.daemon;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import java.io.BufferedInputStream;
import java.io.ByteArrayOutputStream;
import java.io.Closeable;
import java.io.EOFException;
import java.io.IOException;
import java.io.InputStream;
import java.io.InterruptedIOException;

/** A request and its reply, both streams of frames: a line of JSON, and as many raw bytes as its "bytes" says. */
public final class Frames implements Closeable {
  public record Frame(JsonNode message, byte[] bytes) {}

  private final Exchange exchange;
  private final InputStream body;

  Frames(Exchange exchange) {
    this.exchange = exchange;
    body = new BufferedInputStream(exchange.body());
  }

  /** From any thread. If it fails, the connection is closed, so that {@link #receive} fails too. */
  public void send(ObjectNode message, byte[] bytes) {
    try {
      exchange.sendChunk(Json.line(message.put("bytes", bytes.length)), bytes);
    } catch (IOException error) {
      close();
    }
  }

  public Frame receive() throws IOException {
    if (Thread.currentThread().isInterrupted()) {
      throw new InterruptedIOException("Interrupted while the dbfs daemon ran a command.");
    }
    ByteArrayOutputStream line = new ByteArrayOutputStream();
    for (int next = body.read(); next != '\n'; next = body.read()) {
      if (next < 0) {
        throw new Unanswered(new EOFException());
      }
      line.write(next);
    }
    JsonNode message = Json.parse(line.toByteArray());
    byte[] bytes = new byte[message.get("bytes").asInt()];
    if (body.readNBytes(bytes, 0, bytes.length) < bytes.length) {
      throw new Unanswered(new EOFException());
    }
    return new Frame(message, bytes);
  }

  @Override
  public void close() {
    try {
      exchange.close();
    } catch (IOException ignored) {
      // Nothing more is to be sent or received.
    }
  }
}
