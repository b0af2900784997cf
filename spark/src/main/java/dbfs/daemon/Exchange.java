package dbfs.daemon;

import static java.nio.charset.StandardCharsets.US_ASCII;
import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.Closeable;
import java.io.EOFException;
import java.io.IOException;
import java.io.InputStream;
import java.io.InterruptedIOException;
import java.net.SocketTimeoutException;
import java.net.URLDecoder;
import java.nio.ByteBuffer;
import java.nio.channels.SelectionKey;
import java.nio.channels.Selector;
import java.nio.channels.SocketChannel;
import java.util.HashMap;
import java.util.Locale;
import java.util.Map;
import java.util.concurrent.TimeUnit;

/** One HTTP request and its reply. The JDK's own client cannot use a Unix socket. */
final class Exchange implements Closeable {
  private static final String PROTOCOL = "2";
  /** A daemon that is working on a reply says so every second. */
  private static final int SILENCE_SECONDS = 120;
  /** The JDK copies all of a heap buffer for each call, however little of it the socket takes. */
  private static final int STEP = 256 * 1024;

  private final SocketChannel channel;
  private final Selector readable;
  private final ByteBuffer unread = ByteBuffer.allocate(8192).limit(0);
  private final Map<String, String> headers = new HashMap<>();
  private boolean unheard;

  Exchange(SocketChannel channel) throws IOException {
    this.channel = channel;
    readable = Selector.open();
    channel.configureBlocking(false).register(readable, SelectionKey.OP_READ);
  }

  void send(String method, String route, byte[] firstLine, ByteBuffer bytes) throws IOException {
    byte[] head = head(method, route, "content-length: " + (firstLine.length + bytes.remaining()));
    write(ByteBuffer.allocate(head.length + firstLine.length).put(head).put(firstLine).flip());
    write(bytes.duplicate());
  }

  /** Begins a request whose body goes on while the reply is read. */
  void begin(String route) throws IOException {
    write(ByteBuffer.wrap(head("POST", route, "transfer-encoding: chunked")));
  }

  synchronized void sendChunk(byte[] line, byte[] bytes) throws IOException {
    byte[] size = (Integer.toHexString(line.length + bytes.length) + "\r\n").getBytes(US_ASCII);
    ByteBuffer chunk = ByteBuffer.allocate(size.length + line.length + bytes.length + 2);
    write(chunk.put(size).put(line).put(bytes).put((byte) '\r').put((byte) '\n').flip());
  }

  /** Reads up to the body of the reply, and returns its status. */
  int awaitReply() throws IOException {
    while (true) {
      int status = Integer.parseInt(line().split(" ")[1]);
      readHeaders();
      if (status >= 200) {
        return status;
      }
      if (headers.containsKey("dbfs-prompt")) {
        System.err.println(URLDecoder.decode(headers.get("dbfs-prompt"), UTF_8));
      }
    }
  }

  Reply whole() throws IOException {
    String length = headers.get("content-length");
    if (length == null) {
      return new Reply(headers, body().readAllBytes());
    }
    byte[] bytes = new byte[Integer.parseInt(length)];
    body().readNBytes(bytes, 0, bytes.length);
    return new Reply(headers, bytes);
  }

  /** It throws where a body is cut short. */
  InputStream body() {
    return new Body(headers.get("content-length"));
  }

  @Override
  public void close() throws IOException {
    try (channel) {
      readable.close();
    }
  }

  private static byte[] head(String method, String route, String framing) {
    String common = "host: localhost\r\nconnection: close\r\ndbfs-progress: 1\r\ndbfs-protocol: " + PROTOCOL + "\r\n";
    return (method + " " + route + " HTTP/1.1\r\n" + common + framing + "\r\n\r\n").getBytes(US_ASCII);
  }

  private void readHeaders() throws IOException {
    headers.clear();
    for (String line = line(); !line.isEmpty(); line = line()) {
      String[] parts = line.split(":", 2);
      headers.put(parts[0].toLowerCase(Locale.ROOT), parts[1].strip());
    }
  }

  private String line() throws IOException {
    StringBuilder line = new StringBuilder();
    while (true) {
      if (!unread.hasRemaining()) {
        read(unread.clear());
        unread.flip();
      }
      char next = (char) unread.get();
      if (next == '\n') {
        return line.toString().strip();
      }
      line.append(next);
    }
  }

  private int read(ByteBuffer into) throws IOException {
    while (true) {
      int count;
      try {
        count = channel.read(into);
      } catch (IOException cut) {
        throw new Unanswered(cut);
      }
      if (count < 0) {
        throw new Unanswered(new EOFException());
      }
      if (count > 0) {
        return count;
      }
      await(readable);
    }
  }

  private void write(ByteBuffer bytes) throws IOException {
    while (bytes.hasRemaining() && !unheard) {
      int count = 0;
      try {
        count = channel.write(bytes.slice(bytes.position(), Math.min(STEP, bytes.remaining())));
      } catch (IOException cut) {
        // A daemon that has refused the request early may have stopped listening, and its reply says why.
        unheard = true;
      }
      bytes.position(bytes.position() + count);
      if (count == 0 && !unheard) {
        try (Selector writable = Selector.open()) {
          channel.register(writable, SelectionKey.OP_WRITE);
          await(writable);
        }
      }
    }
  }

  private void await(Selector selector) throws IOException {
    long deadline = System.nanoTime() + TimeUnit.SECONDS.toNanos(SILENCE_SECONDS);
    while (selector.select(1000) == 0 && channel.isOpen()) {
      if (Thread.currentThread().isInterrupted()) {
        throw new InterruptedIOException("Interrupted while waiting for the dbfs daemon.");
      }
      if (System.nanoTime() > deadline) {
        throw new SocketTimeoutException(
            "The dbfs daemon does not answer; if it is suspended or hung, end it and start it again.");
      }
    }
    selector.selectedKeys().clear();
  }

  private final class Body extends InputStream {
    private boolean moreChunks;
    /** Of the whole body, or of this chunk. */
    private long left;

    Body(String length) {
      moreChunks = length == null;
      left = moreChunks ? 0 : Long.parseLong(length);
    }

    @Override
    public int read() throws IOException {
      byte[] one = new byte[1];
      return read(one, 0, 1) < 0 ? -1 : one[0] & 0xff;
    }

    @Override
    public int read(byte[] into, int offset, int length) throws IOException {
      if (length == 0) {
        return 0;
      }
      if (left == 0 && moreChunks) {
        String size = line();
        left = Long.parseLong(size.isEmpty() ? line() : size, 16);
        moreChunks = left > 0;
      }
      if (left == 0) {
        return -1;
      }
      int count = (int) Math.min(Math.min(length, STEP), left);
      if (unread.hasRemaining()) {
        count = Math.min(count, unread.remaining());
        unread.get(into, offset, count);
      } else {
        count = Exchange.this.read(ByteBuffer.wrap(into, offset, count));
      }
      left -= count;
      return count;
    }
  }
}
