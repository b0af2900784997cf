package dbfs.daemon;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.net.UnixDomainSocketAddress;
import java.nio.ByteBuffer;
import java.nio.channels.ClosedByInterruptException;
import java.nio.channels.SocketChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;

/** Calls to one daemon. Each has a connection of its own, so nothing here outlives a restart of the daemon. */
public record Daemon(Path socket) {
  public static final ByteBuffer NO_BYTES = ByteBuffer.allocate(0);

  private static final int RESTART_SECONDS = 30;
  private static final int FIRST_CONTACT_SECONDS = 3;
  private static final int MOST_TRIES = 8;
  private static final int LONGEST_ADDRESS = 100;
  private static final Set<Path> REACHED = ConcurrentHashMap.newKeySet();

  /** Work that copes with having been done already. */
  public interface Repeatable<T> {
    /** {@code again} is true once an earlier try has gone unanswered. */
    T run(boolean again) throws IOException;
  }

  public static <T> T untilAnswered(Repeatable<T> work) throws IOException {
    for (int tries = 1; ; tries++) {
      try {
        return work.run(tries > 1);
      } catch (Unanswered lost) {
        if (tries == MOST_TRIES) {
          throw lost;
        }
        pause(50L * tries);
      }
    }
  }

  /** Sends the request once. Throws a {@link Refusal}, or {@link Unanswered}. */
  public Reply send(String method, String route, JsonNode parameters, ByteBuffer bytes) throws IOException {
    try (SocketChannel channel = connect(); Exchange exchange = new Exchange(channel)) {
      exchange.send(method, route, Json.line(parameters), bytes);
      return accepted(exchange).whole();
    }
  }

  public JsonNode call(String method, String route, JsonNode parameters) throws IOException {
    return send(method, route, parameters, NO_BYTES).json();
  }

  /** Sends the first frame, and returns once the reply has begun. */
  public Frames frames(String route, JsonNode first) throws IOException {
    Exchange exchange = new Exchange(connect());
    try {
      exchange.begin(route);
      exchange.sendChunk(Json.line(first), new byte[0]);
      return new Frames(accepted(exchange));
    } catch (IOException error) {
      exchange.close();
      throw error;
    }
  }

  private static Exchange accepted(Exchange exchange) throws IOException {
    if (exchange.awaitReply() >= 300) {
      throw new Refusal(Json.parse(exchange.whole().body()));
    }
    return exchange;
  }

  private SocketChannel connect() throws IOException {
    int seconds = REACHED.contains(socket) ? RESTART_SECONDS : FIRST_CONTACT_SECONDS;
    long deadline = System.nanoTime() + TimeUnit.SECONDS.toNanos(seconds);
    while (true) {
      try {
        SocketChannel channel = open();
        REACHED.add(socket);
        return channel;
      } catch (ClosedByInterruptException interrupted) {
        throw interruption(interrupted);
      } catch (IOException absent) {
        if (String.valueOf(absent.getMessage()).contains("Permission denied")) {
          throw new IOException(
              "You may not use the daemon at " + socket + "; run as its user, or set DBFS_HOME.", absent);
        }
        if (System.nanoTime() > deadline) {
          REACHED.remove(socket);
          throw new IOException("No dbfs daemon is running at " + socket
              + "; run \"dbfs daemon start\" on this machine, or set DBFS_HOME.", absent);
        }
        pause(50);
      }
    }
  }

  private SocketChannel open() throws IOException {
    if (socket.toString().getBytes(UTF_8).length <= LONGEST_ADDRESS) {
      return SocketChannel.open(UnixDomainSocketAddress.of(socket));
    }
    // A socket's address holds only 107 bytes.
    Path link = Files.createTempDirectory(Path.of("/tmp"), "dbfs-").resolve("socket");
    try {
      return SocketChannel.open(UnixDomainSocketAddress.of(Files.createSymbolicLink(link, socket)));
    } finally {
      Files.deleteIfExists(link);
      Files.delete(link.getParent());
    }
  }

  private static void pause(long milliseconds) throws InterruptedIOException {
    try {
      Thread.sleep(milliseconds);
    } catch (InterruptedException interrupted) {
      Thread.currentThread().interrupt();
      throw interruption(interrupted);
    }
  }

  private static InterruptedIOException interruption(Exception cause) {
    InterruptedIOException error = new InterruptedIOException("Interrupted while waiting for the dbfs daemon.");
    error.initCause(cause);
    return error;
  }
}
