package dbfs.utilities;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dbfs.daemon.Json;
import dbfs.daemon.Refusal;
import dbfs.hadoop.Settings;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.CharBuffer;
import java.nio.charset.CodingErrorAction;
import java.rmi.RemoteException;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Map;

/** What {@code dbutils.fs} does. */
public final class FileCalls {
  public record Listed(String path, String name, long size, long mtimeMs) {}

  public record Mounted(String mountPoint, String source, String encryptionType) {}

  private FileCalls() {}

  public static List<Listed> ls(String dir) throws IOException {
    Command command = new Command("ls", dir);
    command.run();
    return command.rows.stream()
        .map(row -> new Listed(row.get("path").asText(), row.get("name").asText(), row.get("size").asLong(),
            row.get("modificationTime").asLong()))
        .sorted(Comparator.comparing(Listed::path))
        .toList();
  }

  /** A character that {@code maxBytes} cuts in two is left out. */
  public static String head(String file, int maxBytes) throws IOException {
    if (maxBytes < 0) {
      throw new IllegalArgumentException("maxBytes must be 0 or more.");
    }
    Command command = new Command("cat", file).with("maxBytes", maxBytes);
    command.run();
    byte[] bytes = command.output.toByteArray();
    CharBuffer text = CharBuffer.allocate(bytes.length);
    UTF_8.newDecoder().onMalformedInput(CodingErrorAction.REPLACE)
        .decode(ByteBuffer.wrap(bytes), text, bytes.length < maxBytes);
    return text.flip().toString();
  }

  public static boolean put(String file, String contents, boolean overwrite) throws IOException {
    return new Command("put", file).with("overwrite", overwrite).reading(contents.getBytes(UTF_8)).run();
  }

  public static boolean mkdirs(String dir) throws IOException {
    return new Command("mkdirs", dir).run();
  }

  public static boolean transfer(String from, String to, boolean move, boolean recurse, boolean checkMd5)
      throws IOException {
    return new Command(move ? "mv" : "cp", from, to)
        .with("recursive", recurse).with("checkMd5", checkMd5).with("stopAtFirst", true).run();
  }

  public static boolean rm(String dir, boolean recurse) throws IOException {
    return new Command("rm", dir).with("recursive", recurse).run();
  }

  /** {@code route} is mount or update. */
  public static boolean mount(String route, String source, String mountPoint, String encryptionType,
      Map<String, String> extraConfigs) throws IOException {
    if (encryptionType != null && !encryptionType.isEmpty()) {
      throw new IllegalArgumentException("Azure takes no encryptionType; give the options as extraConfigs = Map(...).");
    }
    ObjectNode definition = Json.object().put("source", source).put("mountPoint", mountPoint);
    ObjectNode options = definition.putObject("options");
    extraConfigs.forEach((key, value) -> options.put(key, SecretCalls.referenceOr(value)));
    return change(route, definition);
  }

  public static boolean unmount(String mountPoint) throws IOException {
    return change("unmount", Json.object().put("mountPoint", mountPoint));
  }

  public static boolean refreshMounts() throws IOException {
    return change("refresh", Json.object());
  }

  public static List<Mounted> mounts() throws IOException {
    List<Mounted> all = new ArrayList<>();
    for (JsonNode row : Settings.daemon().call("GET", "/api/dbfs/mounts", null).get("mounts")) {
      all.add(new Mounted(
          row.get("mountPoint").asText(), row.get("source").asText(), row.get("encryptionType").asText()));
    }
    return all;
  }

  private static boolean change(String route, ObjectNode body) throws IOException {
    try {
      JsonNode notices = Settings.daemon().call("POST", "/api/dbfs/mounts/" + route, body).path("notices");
      notices.forEach(notice -> System.err.println("Note: " + notice.asText()));
      return true;
    } catch (Refusal refusal) {
      // Notebooks catch this class to learn that a folder is mounted already.
      throw new RemoteException(refusal.getMessage());
    }
  }
}
